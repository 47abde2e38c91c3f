// Package faults holds the tests that crash, pause and cut off the parts of a
// cluster, and demand the undisturbed result all the same.
package faults
