// Package prox holds proximal operators, with the losses and norms that they belong to.
package prox
