{{ config(materialized='table', indexes=[{'columns': ['name'], 'unique': true}]) }}
SELECT name, region, count(*) AS orders, sum(total) AS total
FROM {{ ref('named_orders') }} LEFT JOIN {{ ref('regions') }} USING (customer_id)
GROUP BY name, region
