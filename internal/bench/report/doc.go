// Package report turns results into a page of Markdown with SVG plots. Of this module it imports only result and load.
package report
