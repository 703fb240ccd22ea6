//! Scenarios, calibration, filters and thresholds of conditions.
