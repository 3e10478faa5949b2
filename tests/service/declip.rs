//! Tests of declip through the API.
