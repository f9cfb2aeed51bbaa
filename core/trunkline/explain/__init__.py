"""Why a study has no solution, and what would give it one."""
