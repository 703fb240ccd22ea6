//! Schedules, delayed events and windows of time.
