"""The moves that suit every target."""
