// Package conformance is the one suite that every model and method passes,
// through the public API of a real cluster. Each model's cases are a test file here.
package conformance
