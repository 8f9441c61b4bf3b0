{{ config(materialized='view') }}
SELECT o.*, name FROM {{ source('public', 'orders') }} o JOIN {{ source('public', 'customers') }} c ON c.id = customer_id
