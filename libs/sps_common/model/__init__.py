"""The mission as data: config, calendar, programs, targets, steps and jobs."""
