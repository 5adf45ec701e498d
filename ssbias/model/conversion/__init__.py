"""Writing any model as files that a person can read and edit."""
