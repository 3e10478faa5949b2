//! The time-domain NTF model.
