//! Tests of formats through the API.
