package matio

import (
	"cmp"
	"slices"
	"strings"

	"github.com/blockstep/blockstep/internal/data/spool"
)

// readSingleCell reads the two kinds of HDF5 file that hold cells and genes: AnnData's and 10x's.
func (r *reader) readSingleCell() error {
	file, err := r.src.randomAccess()
	if err != nil {
		return err
	}
	f, root := openHDF5(file, 0)
	if root.find("obs") != nil && root.find("var") != nil {
		r.out.Reading.Format = "h5ad"
		err = r.readAnnData(root)
	} else {
		r.out.Reading.Format = "10x"
		err = r.read10xFile(root)
	}
	return cmp.Or(f.err, err)
}

// chooseMember returns the one of some names that --var gives, or else the usual one.
func (r *reader) chooseMember(names []string, usual string) (string, error) {
	name := cmp.Or(r.options.GetVariable(), usual)
	if !slices.Contains(names, name) {
		return "", badOption("variable", "the file has no matrix %s: give --var one of %s", quote(name), listOrNone(names))
	} else if len(names) > 1 && r.options.GetVariable() == "" {
		r.assume("the data is %s, among %s; --var names another", quote(name), list(names, quote))
	}
	return name, nil
}

// read10xFile reads the group "matrix", or before Cell Ranger 3, a group for each genome.
func (r *reader) read10xFile(root *hdf5Object) error {
	groups := without(root.names(), func(name string) bool { return root.find(name+"/barcodes") == nil })
	if len(groups) == 0 {
		return badf("the file is HDF5, but from neither 10x, AnnData nor MATLAB, and so is unsupported: " +
			"save the matrix as .npy or .npz")
	} else if len(groups) > 1 && r.options.GetVariable() == "" {
		return badOption("variable", "the file has several genomes: give --var one of %s", list(groups, quote))
	}
	name, err := r.chooseMember(groups, groups[0])
	if err != nil {
		return err
	}
	group := root.find(name)
	sizes, symbols := group.find("shape"), cmp.Or(group.find("features/name"), group.find("gene_names"))
	if sizes == nil || symbols == nil || !slices.Equal(sizes.shape(), []int{2}) {
		return badf("the 10x file holds no matrix of features and barcodes, and so is unsupported: " +
			"use one such as filtered_feature_bc_matrix.h5")
	}
	shape, err := r.hdf5Integers(sizes)
	if err != nil {
		return err
	}
	genes, cells := shape[0], shape[1]
	r.out.Data, err = r.hdf5Sparse(group, cells, genes, false)
	if err != nil {
		return err
	}
	var kinds []string
	var kindErr, cellErr error
	if types := group.find("features/feature_type"); types != nil {
		kinds, kindErr = r.hdf5Words(types, genes)
	}
	names, err := r.hdf5Words(symbols, genes)
	r.nameGenes(names, kinds)
	r.out.RowNames, cellErr = r.hdf5Words(group.find("barcodes"), cells)
	return cmp.Or(err, kindErr, cellErr)
}

// readAnnData reads X or another matrix with a row for each cell, and perhaps columns of obs as the targets.
func (r *reader) readAnnData(root *hdf5Object) error {
	matrices := without([]string{"X", "raw/X", "raw.X"}, func(name string) bool { return root.find(name) == nil })
	for _, group := range []string{"layers", "obsm"} {
		for _, name := range root.find(group).names() {
			matrices = append(matrices, group+"/"+name)
		}
	}
	name, err := r.chooseMember(matrices, "X")
	if err != nil {
		return err
	}
	r.out.Data, err = r.annMatrix(root.find(name))
	if err != nil {
		return err
	}
	r.assume("the cells are the rows")
	cells := root.find("obs")
	r.out.RowNames, err = r.annIndex(cells, r.out.Data.Rows)
	if err != nil {
		return err
	}
	genes := "var"
	if strings.HasPrefix(name, "raw") {
		genes = strings.TrimSuffix(name, "X") + genes
	}
	if !strings.HasPrefix(name, "obsm/") {
		r.out.ColNames, err = r.annIndex(root.find(genes), r.out.Data.Cols)
	}
	if err != nil {
		return err
	}
	return r.annTargets(cells)
}

func (r *reader) annMatrix(o *hdf5Object) (*spool.Grid, error) {
	if o != nil && !o.isGroup() && len(o.shape()) == 2 {
		return r.hdf5Dense(o, o.shape(), false)
	} else if o != nil {
		layout := strings.TrimSuffix(cmp.Or(o.attributeText("encoding-type"), o.attributeText("h5sparse_format")), "_matrix")
		sizes := cmp.Or(o.attributes["shape"], o.attributes["h5sparse_shape"])
		if sizes != nil && (layout == "csr" || layout == "csc") {
			width := int64(len(sizes.rest) / 2)
			rows, cols := sizes.number(min(8, width)), sizes.number(min(8, width))
			return r.hdf5Sparse(o, int(rows), int(cols), layout == "csc")
		}
	}
	return nil, badf("the matrix is neither dense, CSR nor CSC, and so is unsupported: give --var another")
}

// annIndex returns the names of a data frame's rows. Before AnnData 0.7 a frame is a list of records.
func (r *reader) annIndex(frame *hdf5Object, count int) ([]string, error) {
	if frame != nil && frame.isGroup() {
		frame = frame.find(cmp.Or(frame.attributeText("_index"), "_index"))
	}
	return r.annWords(frame, nil, count)
}

// annWords reads a column of texts, or of codes for categories. A missing value is empty.
func (r *reader) annWords(column, categories *hdf5Object, count int) ([]string, error) {
	if column != nil && column.isGroup() {
		categories, column = column.find("categories"), cmp.Or(column.find("codes"), column.find("values"))
	}
	if column == nil {
		return nil, damagedf("it lacks the names of its cells or genes")
	} else if categories == nil {
		return r.hdf5Words(column, count)
	}
	categories = cmp.Or(categories.find("values"), categories)
	levels, err := r.hdf5Words(categories, append(categories.shape(), 0)[0])
	if err != nil {
		return nil, err
	}
	codes, err := r.hdf5Integers(column)
	if err == nil && (len(codes) != count || count > 0 && slices.Max(codes) >= len(levels)) {
		return nil, damagedf("a column of categories does not fit its codes")
	}
	levels = append([]string{""}, levels...)
	return mapped(codes, func(code int) string { return levels[max(0, code+1)] }), err
}

func (r *reader) annTargets(cells *hdf5Object) error {
	var targets []variable
	for _, name := range r.choice.target {
		column, rows := cells.find(name), r.out.Data.Rows
		if column == nil {
			continue
		} else if column.find("mask") != nil {
			return badOption("target", "--target: %s is a nullable column, which is unsupported: give it with --y", quote(name))
		}
		v, categories := variable{name: name, shape: []int{rows}}, cells.find("__categories/"+name)
		if !column.isGroup() && categories == nil && column.holdsNumbers() {
			v.numbers = func() (*spool.Grid, error) { return r.hdf5Dense(column, v.shape, false) }
		} else {
			v.words = func() ([]string, error) { return r.annWords(column, categories, rows) }
		}
		targets = append(targets, v)
	}
	if targets == nil {
		return nil
	} else if len(targets) < len(r.choice.target) && r.choice.expect == nil {
		return badOption("target", "--target must name only genes, or only columns of obs: %s", list(cells.names(), quote))
	}
	r.choice.target = nil
	return r.loadTargets(targets)
}
