"""What is known of one formula: its range, growth, jumps, poles and narrow peaks."""
