"""Views: each model as one worker holds it, kept up to date from its log."""
