"""Streaming chunks of rows through workers, in order, and keeping what is finished."""
