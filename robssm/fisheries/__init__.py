"""Fish stock assessments: their summaries, retrospective runs and forecasts."""
