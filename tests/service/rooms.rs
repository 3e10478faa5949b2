//! Tests of rooms through the API.
