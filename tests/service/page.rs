//! Tests of the routes that serve the web page.
