snapshots:
  - name: order_history
    relation: source('public', 'orders')
    config:
      unique_key: id
      strategy: timestamp
      updated_at: placed
