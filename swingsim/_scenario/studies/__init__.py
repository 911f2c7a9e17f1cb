"""The `[study]` table of each kind of study, and how it runs."""
