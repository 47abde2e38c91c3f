// Package manual holds the tests that do what the README and the manual say, with the real binary.
package manual
