// Package deploy holds Trino's configuration, which docker-compose.yml and the tests share, and the checks of
// docker-compose.yml. It has no code to import.
package deploy
