"""What every long-running part shares: its life cycle, health, logs, pacing, pipelines and supervision."""
