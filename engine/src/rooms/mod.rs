//! Separation of sources that several microphones hear in a room.
