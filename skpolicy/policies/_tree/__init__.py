"""A rule that can be published: from columns to cuts, and from the best tree to its text."""
