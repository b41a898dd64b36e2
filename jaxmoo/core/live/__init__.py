"""The user's code as it is now: traced again on every call, and compiled again only if that shows a change."""
