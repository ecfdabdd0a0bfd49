"""Host-side searches that several methods share. They know no model."""
