//! Convolution through the FFT.
