"""The Zigbee pulse node: trains of test beats, and the packets that answer them."""
