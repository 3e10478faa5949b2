//! Tests of restore through the API.
