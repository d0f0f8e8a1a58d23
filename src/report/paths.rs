//! The page of single paths: those that reached a set, and the path of least action.
