package httpapi

var dashboardRoutes []route
