//! The methods for reverberant rooms, which several tasks share.
