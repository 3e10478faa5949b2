//! Tests of separation through the API.
