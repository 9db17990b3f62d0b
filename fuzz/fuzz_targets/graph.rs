#![no_main]
rangeann_fuzz::target!();
