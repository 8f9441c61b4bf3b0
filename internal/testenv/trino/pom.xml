<?xml version="1.0" encoding="UTF-8"?>
<!-- Resolves the run-time jars of one Trino artifact, at the versions that Trino was released with. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>hybridproxy</groupId>
  <artifactId>trino-jars</artifactId>
  <version>1</version>
  <packaging>pom</packaging>

  <dependencyManagement>
    <dependencies>
      <dependency>
        <groupId>io.trino</groupId>
        <artifactId>trino-root</artifactId>
        <version>${trino.version}</version>
        <type>pom</type>
        <scope>import</scope>
      </dependency>
    </dependencies>
  </dependencyManagement>

  <dependencies>
    <dependency>
      <groupId>io.trino</groupId>
      <artifactId>${trino.artifact}</artifactId>
      <version>${trino.version}</version>
    </dependency>
  </dependencies>
</project>
