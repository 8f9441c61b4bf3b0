{{ config(materialized='incremental', incremental_strategy='delete+insert', unique_key='id') }}
SELECT id, name, total, placed FROM {{ ref('named_orders') }}
{% if is_incremental() %} WHERE placed > (SELECT max(placed) FROM {{ this }}) {% endif %}
