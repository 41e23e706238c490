"""Users' files: text, tables, times, config, schedules, plans and exposure lists."""
