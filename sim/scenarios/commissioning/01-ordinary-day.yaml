# With ideal devices and no fault, the site does what the replay says.
version: 1
name: An ordinary day
minutes: 1440
expect: {replay_within: 0.05}
