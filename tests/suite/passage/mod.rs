//! Reaching a set, paths of least action, path sampling, and laws given by data.
