//! Spans as people save them: Audacity label files and CSV.
