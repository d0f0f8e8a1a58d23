//! Reaching a set, the path of least action, Metropolis sampling of paths, and draws from data.

mod data;
mod edges;
mod least_action;
mod metropolis;
mod models;
mod solved;
mod splitting;
mod stored;
