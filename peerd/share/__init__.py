"""What we offer: scanning, watching, the index, answering searches, uploading."""
