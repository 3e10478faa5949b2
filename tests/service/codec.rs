//! Tests of codec through the API.
