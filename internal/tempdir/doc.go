// Package tempdir makes temporary folders that do not pile up when proxies are killed.
// It imports nothing from this module.
package tempdir
