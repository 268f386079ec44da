"""The store: rooms, models, tracker checkpoints, and history that is journalled and then packed."""
