"""A Debian 13 arm64 system with sunahead installed, booted in QEMU and checked from outside."""
