// Package golden holds what earlier releases stored, and the test that it still opens.
package golden
