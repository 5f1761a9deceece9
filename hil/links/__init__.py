"""Serial capture and card access."""
