"""A Wyoming server. One process talks to all the clients, and hands each stream of audio to a worker process."""
