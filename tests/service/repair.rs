//! Tests of repair through the API.
