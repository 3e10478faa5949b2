//! The options of `method: ntf`, which several tasks share.
