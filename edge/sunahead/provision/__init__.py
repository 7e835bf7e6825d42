"""Writing a site onto a card, and taking it up on the device."""
