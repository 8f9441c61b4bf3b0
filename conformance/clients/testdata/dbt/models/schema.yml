sources:
  - name: public
    tables:
      - name: customers
      - name: orders
models:
  - name: spending
    columns:
      - name: name
        data_tests: [unique, not_null]
  - name: replaced_orders
    columns:
      - name: id
        data_tests: [unique]
