"""Fits the engine's classifiers. Each of them has a module, which makes and labels its examples."""
